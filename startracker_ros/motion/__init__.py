"""How the camera moves: gyro samples, propagation, the paths of stars and their predicted spots."""
