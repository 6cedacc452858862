"""Users' trained models: what they were trained on, and how they acted there."""
