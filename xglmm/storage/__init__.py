"""Everything that xglmm writes: where it goes, who may write it, and how it is kept whole."""
