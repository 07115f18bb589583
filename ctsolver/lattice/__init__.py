"""The event tree of a continuous economy. It checks the continuous schemes, and shares no equation with them."""
