"""Each paper's figures, tables and claims, made with the public interface alone."""
