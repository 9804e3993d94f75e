// Looks like the Word file. All content arrives as JSON, so nothing that a user wrote is ever read as markup.
#let doc = json(bytes(sys.inputs.document))
#set document(title: doc.title)
#set text(font: ("Times New Roman", "Liberation Serif", "Libertinus Serif"), size: 11pt, lang: "en", region: "gb")
#set page(
  paper: "a4",
  margin: (x: 20mm, y: 25mm),
  header: text(size: 9pt, weight: "bold", doc.header),
  footer: context align(center, text(size: 9pt, [#doc.footer #counter(page).display()])),
)
#show heading.where(level: 1): set text(size: 14pt)
#show heading.where(level: 2): set text(size: 11.5pt)
#show heading: set block(above: 1.4em, below: 0.9em)

#let caption(part) = block(sticky: true, above: 1.2em, below: 0.7em, text(size: 10pt, weight: "bold", part.title))
#let legend(part) = block(above: 0.7em, below: 1.6em, text(size: 8.5pt, part.legend))

#for part in doc.parts {
  if part.kind == "title" {
    block(text(size: 18pt, weight: "bold", part.text))
  } else if part.kind in ("section", "heading") {
    heading(level: if part.kind == "section" { 1 } else { 2 }, part.text)
  } else if part.kind == "figure" {
    block(breakable: false, below: 1.6em, context {
      let wide = image(part.file, width: 170mm)
      align(center, if measure(wide).height > 215mm { image(part.file, height: 215mm) } else { wide })
      caption(part)
      legend(part)
    })
  } else if part.kind == "table" {
    block(breakable: not part.together, below: 1.6em, {
      caption(part)
      set text(size: 9pt)
      set par(leading: 0.45em)
      set table.cell(breakable: false)
      table(
        columns: part.widths.map(width => width * 1mm),
        align: (x, y) => (if part.centred.at(x) { center } else { left }) + (if y == 0 { bottom } else { top }),
        inset: (x: 1mm, y: 3.5pt),
        stroke: none,
        table.header(table.hline(stroke: 0.7pt), ..part.rows.first().map(strong), table.hline(stroke: 0.7pt)),
        ..part.rows.slice(1).flatten(),
        table.hline(stroke: 0.7pt),
      )
      legend(part)
    })
  } else if part.kind == "warning" {
    par(emph(part.text))
  } else {
    par(emph(part.start) + part.text)
  }
}
