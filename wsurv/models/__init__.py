"""The models of a lifetime, and the bases they share."""
