"""One fit: starts, sampler, coordinates, escalation and step refinement."""
