// The front of a risk card. Its parts are those of views/night/face.py.
#let grey = luma(90)
#let faint(words) = text(size: 0.9em, fill: grey, words)
#let pale(colour, share) = rgb(colour).lighten(share)
#let frame = (stroke: 0.5pt + luma(195), inset: 7pt)

#let badge(part) = if part != none {
  box(
    fill: pale(part.colour, 76%), stroke: 0.9pt + rgb(part.colour), radius: 1em, inset: (x: 5pt), outset: (y: 3pt),
    text(weight: "bold", part.text),
  )
}

#let caveats(texts) = for words in texts {
  block(fill: rgb("#fdf1d8"), inset: 4pt, radius: 2pt, width: 100%, text(size: 0.95em, words))
}

#let axis(scale) = block(width: 100%, height: 29pt, {
  set text(size: 0.85em, fill: grey)
  let at(share, down, body) = place(dx: share * 100%, dy: down, body)
  for band in scale.bands {
    let width = (band.end - band.start) * 100%
    let name = if band.is_own { text(weight: "bold", fill: black, band.name) } else { band.name }
    at(band.start, 0pt, box(width: width, align(center, name)))
    at(band.start, 10pt, rect(width: width - 1pt, height: 8pt, fill: pale(band.colour, if band.is_own { 20% } else { 70% })))
  }
  for tick in scale.ticks {
    let (side, shift) = if tick.at == 0 { (left, 0pt) } else if tick.at == 1 { (right, -40pt) } else { (center, -20pt) }
    at(tick.at, 22pt, move(dx: shift, box(width: 40pt, align(side, tick.text))))
  }
  if scale.interval != none {
    let (low, high) = scale.interval
    at(low, 14pt, line(length: (high - low) * 100%, stroke: 1.3pt))
  }
  for night in scale.nights { at(night, 8.5pt, line(angle: 90deg, length: 11pt, stroke: 0.7pt + luma(60))) }
  at(scale.at, 10pt, move(dx: -4pt, circle(radius: 4pt, stroke: 1.2pt, fill: black)))
})

#let tile(part) = {
  let name = [#text(size: 1.15em, weight: "bold", part.name) #faint(part.technical_name)]
  grid(columns: (1fr, auto), gutter: 3pt, align: horizon, name, badge(part.badge))
  block(faint(part.meaning))
  block(spacing: 0.9em)[#text(size: 2.2em, weight: "bold", part.value) #text(fill: grey, part.unit) #h(1fr) #faint(part.interval)]
  if part.scale != none {
    axis(part.scale)
    if part.scale.legend != "" { block(faint(part.scale.legend)) }
  }
  for words in part.lines { block(words) }
  caveats(part.caveats)
}

#let number(part) = {
  block[#part.name #faint(part.technical_name)]
  block(above: 0.9em)[#text(size: 1.5em, weight: "bold", part.value) #text(fill: grey, part.unit) #h(1fr) #faint(part.note) #badge(part.badge)]
}

#let hundred(part) = {
  let person(index) = circle(radius: 2.5pt, fill: if index < part.count { rgb(part.colour) } else { luma(222) })
  grid(
    columns: (auto, 1fr), gutter: 7pt, align: horizon,
    grid(columns: 20, gutter: 1.3pt, ..range(100).map(person)),
    [#text(size: 1.5em, weight: "bold")[#part.count of 100] \ #part.who \ #faint(part.interval)],
  )
}

#let risk(panel) = block(width: 100%, ..frame, {
  block(text(size: 1.15em, weight: "bold", panel.title))
  if panel.hundreds.len() > 0 {
    block(spacing: 0.9em, grid(columns: (1fr, 1fr), gutter: 7pt, ..panel.hundreds.map(hundred)))
  }
  for words in panel.lines { block(words) }
  if panel.small_print != "" { block(faint(panel.small_print)) }
  caveats(panel.caveats)
})

#let framed(parts, draw, most) = if parts.len() > 0 {
  grid(columns: (1fr,) * calc.min(most, parts.len()), gutter: 6pt, ..parts.map(part => grid.cell(..frame, draw(part))))
}

#let front(face) = {
  set block(spacing: 0.85em)
  block(below: 1.1em)[#text(size: 15pt, weight: "bold")[Sleep apnoea risk card] #h(1fr) #badge(face.verdict)]
  block[#text(weight: "bold", face.whose) #h(0.5em) #text(fill: grey, face.about)]
  if face.simulated != "" { caveats((face.simulated + ": no real person.",)) }
  block(stroke: (left: 4pt + rgb(face.colour)), inset: (left: 9pt, y: 3pt), spacing: 1.3em, {
    block(text(size: 1.55em, weight: "bold", face.headline))
    if face.meaning != "" { block(above: 0.9em, text(size: 1.15em, face.meaning)) }
  })
  caveats(face.caveats)
  framed(face.tiles, tile, 2)
  framed(face.numbers, number, 4)
  if face.remarks.len() > 0 { block(faint(face.remarks.join(" "))) }
  risk(face.risk)
  if face.clinical_score != none { risk(face.clinical_score) }
}
