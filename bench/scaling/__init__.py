"""What `bench/scale.py` measures."""
