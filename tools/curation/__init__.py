"""How the instance library is made: a pool of candidates, their proofs, and the selection."""
