"""The look of the figures, the plots that chapters share, and the sliders."""
