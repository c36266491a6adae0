"""The Kalman step for a block of particles at once, each in a lane of the vector registers."""
