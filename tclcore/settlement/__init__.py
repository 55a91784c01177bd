"""What each event delivered, against baselines that rest on measurements. `run.py` is the place to start."""
