"""The robot: its stations, its kinematics, and the models of its error."""
