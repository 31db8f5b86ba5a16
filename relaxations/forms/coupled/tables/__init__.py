"""The parts as arrays, and the joint actions that those allow."""
