"""The functions and result types that users call. They check arguments and join the layers; no numerics here."""
