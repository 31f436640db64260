"""QPs and cone programs."""
