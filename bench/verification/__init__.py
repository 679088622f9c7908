"""The verifier of certificates. It imports nothing from `kstage.solvers`, and computes exactly.

docs/concepts/certificates.md proves each rule. Read schema.py, then bounds.py, then one
problem's file.
"""
