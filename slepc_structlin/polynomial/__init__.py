"""The distributed matrix polynomial: input checks, structure detection, scaling."""
