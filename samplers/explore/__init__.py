"""Find: a small adaptive climb that says where the mass is."""
