"""Find: climbs to the nearest peak, and the Gaussian that fits it there."""
