"""What the papers share: the `Paper` interface, and the rules that judge a claim."""
