"""From the file on a disk to named columns. `read.py` is the way in."""
