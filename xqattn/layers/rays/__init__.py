"""Q by layer along rays, for sources far from the well and for deviated wells."""
