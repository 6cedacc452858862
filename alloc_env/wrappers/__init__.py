"""What any learner needs."""
