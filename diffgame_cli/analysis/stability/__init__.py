"""The poles, stability margins and frequency responses of a closed loop."""
