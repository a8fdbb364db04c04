"""The exact method: finite chains, and the Kalman-Bucy filter of linear-Gaussian models."""
