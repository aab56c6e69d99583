"""From games and a plant to a closed loop, with its observer and constraints."""
