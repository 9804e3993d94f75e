"""Results to text, tables, Altair charts and PDF. Knows no Streamlit."""
