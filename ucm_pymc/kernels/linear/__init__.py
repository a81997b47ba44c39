"""The Kalman filter, its gradient and its smoothers."""
