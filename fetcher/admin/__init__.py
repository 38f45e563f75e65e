"""Publishing: the git store, the steps that change it, the signing server and the audit."""
