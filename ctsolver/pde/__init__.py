"""Backward parabolic systems on grids: stencils, implicit steps, steady states and meshes. No economics."""
