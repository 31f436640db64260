"""The primal–dual interior point for QPs and cone programs."""
