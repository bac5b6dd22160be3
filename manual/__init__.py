"""The tools that check the manual's examples, refresh what they show, and build the site."""
