"""Speed against peers, and calibration. Run with `make bench` and `make calibration`."""
