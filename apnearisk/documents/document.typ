// All content arrives as JSON, so nothing that a user wrote is ever read as markup.
#import "face.typ": front
#let doc = json(bytes(sys.inputs.document))
#let size = doc.size * 1pt
#set document(title: doc.title)
#set text(font: ("Liberation Sans", "Arial", "Helvetica", "DejaVu Sans", "Libertinus Serif"), size: size)
#set par(spacing: 0.9em, leading: 0.5em)
#set block(spacing: 1em)
#set page(
  paper: "a4",
  margin: (x: 15mm, top: 12mm, bottom: 15mm),
  footer: context text(size: 7pt, fill: luma(90), grid(columns: (1fr, auto), gutter: 1em, doc.footer, counter(page).display("1 / 1", both: true))),
)

#let caption(title) = block(sticky: true, below: 0.45em, text(weight: "bold", title))
#let figure-of(part) = block(breakable: false, {
  caption(part.title)
  image(part.file, width: 100%)
})
#let column-widths(count) = {
  if count == 2 { (1fr, 1fr) } else if count > 4 { (auto,) * count } else { (auto,) * (count - 1) + (1fr,) }
}
#let show-part(part) = {
  if part.kind == "face" {
    front(part)
  } else if part.kind == "figures" {
    grid(columns: (1fr,) * part.columns, gutter: 5mm, ..part.figures.map(figure-of))
  } else if part.kind == "table" {
    caption(part.title)
    set text(size: size - (if part.headings.len() > 5 { 1.5pt } else { 0.3pt }))
    table(
      columns: column-widths(part.headings.len()),
      inset: (x: 4pt, y: 2.4pt),
      stroke: (_, y) => (bottom: if y == 0 { 0.6pt } else { 0.3pt + luma(210) }),
      table.header(..part.headings.map(heading => text(fill: luma(70), heading))),
      ..part.rows.flatten(),
    )
  } else if part.kind == "heading" {
    block(sticky: true, above: 1.1em, text(size: size + 2pt, weight: "bold", part.text))
  } else if part.kind == "warning" {
    block(fill: rgb("#fff3d1"), inset: 5pt, radius: 2pt, width: 100%, part.text)
  } else if part.kind == "lead" {
    par(text(size: size + 1.5pt, part.text))
  } else if part.kind == "note" {
    par(text(size: size - 0.8pt, fill: luma(80), part.text))
  } else {
    par(part.text)
  }
}

#for (index, sheet) in doc.sheets.enumerate() {
  if index > 0 { pagebreak() }
  let body = {
    if sheet.title != "" { block(text(size: 15pt, weight: "bold", sheet.title)) }
    sheet.parts.map(show-part).join()
  }
  if sheet.fit {
    // A card's front is filed as one sheet, so a long one is drawn smaller and not broken.
    layout(room => {
      let factor = calc.min(1, (room.height - 2pt) / measure(block(width: room.width, body)).height)
      scale(factor * 100%, origin: top + left, reflow: true, block(width: room.width, body))
    })
  } else { body }
}
