// Saves a file that the page has made. It comes in parts, each with a line of JSON before its bytes.

export default function ({ data }) {
  const end = data.indexOf(10);
  const { id, name, type, place, count } = JSON.parse(new TextDecoder().decode(data.subarray(0, end)));
  const files = (window.apneariskFiles ??= new Map());
  const parts = files.get(id) ?? [];
  if (parts === "saved") return; // Streamlit also calls when nothing has changed
  parts[place] = new Blob([data.subarray(end + 1)]);
  files.set(id, parts);
  if (parts.filter(Boolean).length < count) return;
  files.set(id, "saved");
  const href = URL.createObjectURL(new Blob(parts, { type }));
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
