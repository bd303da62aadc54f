"""Load a policy from a built-in name, a user's file or a script's object, and limit its time."""
