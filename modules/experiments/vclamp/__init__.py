"""G-clamp's Vclamp module and its script language."""
