"""The assimilation schemes. They know no file names and no stencils."""
