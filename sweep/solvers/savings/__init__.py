"""What a battery saves at every bus: first a bound, and the true value on request."""
