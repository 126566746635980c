"""Each command is a function of the same name, and a thin layer over the public function."""
