// A chart's data as CSV, with names in place of the codes that it is drawn from.

function csvCell(cell) {
  if (typeof cell !== "string") return cell ?? "";
  // A leading apostrophe keeps a spreadsheet from running a name such as =1+1.
  const isFormula = /^(\s*[=@+-]|[\t\r])/.test(cell) && !/^[+-]\d+(\.\d+)?$/.test(cell);
  const text = isFormula ? `'${cell}` : cell;
  return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function tableRows(text, { headings, labels }) {
  const [fields, ...lines] = text.split("\n").map((line) => line.split(","));
  const needed = fields.indexOf(headings.find(([field]) => !(field in labels))[0]);
  const value = (line, field) => {
    const cell = line[fields.indexOf(field)];
    if (!cell) return null;
    return labels[field]?.[cell] ?? (Number.isNaN(Number(cell)) ? cell : Number(cell));
  };
  const rows = lines.filter((line) => line[needed]).map((line) => headings.map(([f]) => value(line, f)));
  return [headings.map(([, heading]) => heading), ...rows];
}

function mapRows(text, { series, dates, title }) {
  const steps = Math.max(dates.length, 1);
  const isKept = [true, true, series.some(Boolean), dates.length > 0, true];
  const rows = JSON.parse(text).flatMap(({ code, name, all }) =>
    all.map((value, at) => [code, name, series[Math.floor(at / steps)], dates[at % steps], value]),
  );
  return [["place", "name", "series", "date", title], ...rows].map((row) => row.filter((_, at) => isKept[at]));
}

function asCsv(spec, datasets) {
  const { saved, savedMap } = spec.usermeta;
  const rows = saved
    ? tableRows(datasets[spec.data.name], saved)
    : mapRows(datasets[spec.layer[0].transform[0].from.data.name], savedMap);
  return rows.map((row) => `${row.map(csvCell).join(",")}\n`).join("");
}
