"""The conventions that every solver shares. Internal: `sparsolve` exports what users need."""
