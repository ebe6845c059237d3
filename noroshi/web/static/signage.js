// Shows the server's alerts one still page at a time, and says so when the server is lost.
"use strict";

const TURN_MS = 12000;
const LOST_MS = 7000;
const SMALLEST_REM = 1.6;

const main = document.getElementById("alerts");
let pages = [];
let current = 0;
let drawnAt = performance.now();
let turnedAt = drawnAt;
let heardAt = drawnAt;
let triedAt = drawnAt;
let events;

// Shrinks each text until it fits. What still does not fit becomes further pages.
function paginate() {
  const articles = [...main.querySelectorAll("article")];
  pages = [];
  for (const article of articles) article.hidden = true;
  for (const article of articles) {
    article.hidden = false;
    const texts = article.querySelector(".texts");
    const count = () => Math.max(1, Math.round(texts.scrollWidth / texts.clientWidth));
    texts.style.fontSize = "";
    for (let rem = 2.4; count() > 1 && rem > SMALLEST_REM - 0.1; rem -= 0.4) {
      texts.style.fontSize = `${rem}rem`;
    }
    for (let column = 0; column < count(); column++) pages.push({ article, texts, column });
    article.hidden = true;
  }
}

function show(number) {
  current = pages.length ? number % pages.length : 0;
  turnedAt = performance.now();
  const page = pages[current];
  for (const other of pages) other.article.hidden = other.article !== page.article;
  if (page) page.texts.scrollLeft = page.column * page.texts.getBoundingClientRect().width;
  document.getElementById("page").textContent =
    pages.length > 1 ? `${current + 1} / ${pages.length}` : "";
}

function redraw() {
  paginate();
  show(0);
}

function connect() {
  events?.close();
  triedAt = performance.now();
  events = new EventSource("/signage/events");
  events.onmessage = ({ data }) => {
    // The server has escaped every text in these.
    const update = JSON.parse(data);
    heardAt = performance.now();
    document.getElementById("bar").innerHTML = update.bar;
    if (update.alerts !== undefined) {
      const known = new Set(pages.map((page) => page.article.dataset.id));
      main.innerHTML = update.alerts;
      drawnAt = heardAt;
      paginate();
      // What has just come is shown at once, unless that would cover something grave.
      const grave = pages[0]?.article.matches(":is(.urgent, .level-3, .level-4, .level-5):not(.drill)");
      const fresh = pages.findIndex((page) => !known.has(page.article.dataset.id));
      show(grave ? 0 : Math.max(0, fresh));
    }
  };
}

function tick() {
  const now = performance.now();
  const lost = now - heardAt > LOST_MS;
  const banner = document.getElementById("lost");
  // An alert must leave the screen on time even with the server gone.
  const expired = [...main.querySelectorAll("article")].filter(
    (article) => lost && now - drawnAt > article.dataset.ends * 1000,
  );
  for (const article of expired) article.remove();
  if (expired.length || banner.hidden === lost) {
    banner.hidden = !lost;
    document.getElementById("bar").hidden = lost;
    redraw();
  }
  if (lost && now - triedAt > LOST_MS) connect();
  if (now - turnedAt > TURN_MS) show(current + 1);
}

addEventListener("resize", redraw);
redraw();
connect();
setInterval(tick, 500);
