"""What a user writes: the model interface, declarations and scenarios."""
