"""The batched simulation. It knows nothing of Gymnasium; `period.py` is the place to start reading."""
