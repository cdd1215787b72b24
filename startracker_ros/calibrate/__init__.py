"""Fitting of camera models, and of the mounting and clock offset between camera and gyro."""
