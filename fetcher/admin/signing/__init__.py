"""What a signer does on their own machine: keys, drafts, and the review before each signature."""
