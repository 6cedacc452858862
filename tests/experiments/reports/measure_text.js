// Every piece of text on a page, as it is displayed. Plots are unpacked from their images, so that theirs counts too.
() => {
  for (const details of document.querySelectorAll("details")) details.open = true;
  for (const image of document.querySelectorAll("img")) {
    const bytes = Uint8Array.from(atob(image.src.split(",")[1]), (letter) => letter.charCodeAt(0));
    const plot = new DOMParser().parseFromString(new TextDecoder().decode(bytes), "image/svg+xml").documentElement;
    plot.style = `width: ${image.width}px; height: auto`;
    image.replaceWith(plot);
  }
  const walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
  const plots = [...document.querySelectorAll("svg")];
  const pieces = [];
  while (walker.nextNode()) {
    const text = walker.currentNode.textContent.trim();
    const parent = walker.currentNode.parentElement;
    const range = new Range();
    range.selectNode(walker.currentNode);
    const box = range.getBoundingClientRect();
    if (!text || !box.width || parent.closest("#js-plotly-tester")) continue;
    const plot = parent.closest("svg");
    const matrix = plot && parent.getScreenCTM();
    const frame = (plot ?? document.documentElement).getBoundingClientRect();
    const outside = box.left < frame.left - 1 || box.right > frame.right + 1 ||
      (plot && (box.top < frame.top - 1 || box.bottom > frame.bottom + 1));
    const scrolls = !plot && getComputedStyle(parent.closest("table")?.parentElement ?? parent).overflowX === "auto";
    pieces.push({
      text,
      size: parseFloat(getComputedStyle(parent).fontSize) * (plot ? Math.hypot(matrix.a, matrix.b) : 1),
      cut: Boolean(outside && !scrolls),
      plot: plots.indexOf(plot),
      box: [box.left, box.top, box.right, box.bottom],
    });
  }
  return pieces;
}
