"""From any array to planes that a method can take, and back."""
