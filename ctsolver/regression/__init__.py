"""The BSDE method: simulate the state forward, and regress the backward equations on polynomials where it goes."""
