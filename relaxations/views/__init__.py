"""Looking at a policy: its episodes, its table of actions, and where it loses."""
