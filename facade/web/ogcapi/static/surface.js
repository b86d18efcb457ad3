// A picture that is dragged, pinched and zoomed, and says so when the gesture ends.

const KEY_PIXELS = 80;
const KEY_PANS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const KEY_ZOOMS = { "+": 2, "=": 2, "-": 0.5, _: 0.5 };
const WHEEL_PAUSE_MS = 150;

export class Surface {
  #element;
  #onMoved;
  #pointers = new Map();
  #wheelTimer;
  /** How far the picture on show has been moved, about its centre and in CSS pixels. */
  #offset = new DOMMatrix();

  constructor(element, onMoved) {
    this.#element = element;
    this.#onMoved = onMoved;
    element.addEventListener("pointerdown", (event) => this.#press(event));
    element.addEventListener("pointermove", (event) => this.#drag(event));
    element.addEventListener("lostpointercapture", (event) => this.#release(event));
    element.addEventListener("wheel", (event) => this.#wheel(event), { passive: false });
    element.addEventListener("dblclick", (event) => this.zoom(2, this.#pointOf(event)));
    element.addEventListener("keydown", (event) => this.#key(event));
  }

  get picture() {
    return this.#element.querySelector("img");
  }

  set busy(value) {
    this.#element.setAttribute("aria-busy", value);
  }

  /** What has not been drawn yet, for a map that is `width` pixels wide; null if nothing. */
  pendingMove(width) {
    if (this.#offset.isIdentity || this.#pointers.size) return null;
    const { a: zoom, e: right, f: down } = this.#offset;
    const pixels = width / (parseFloat(getComputedStyle(this.picture).width) || width) / zoom;
    return { pan: [-right * pixels, -down * pixels], zoom, offset: this.#offset };
  }

  /** Takes a move off the offset, leaving only what the user has done since. */
  settle(move) {
    const isAll = move.offset === this.#offset;
    this.#place(isAll ? new DOMMatrix() : this.#offset.multiply(move.offset.inverse()));
  }

  show(picture) {
    Object.assign(picture, { alt: this.picture.alt, draggable: false });
    this.picture.replaceWith(picture);
    this.#place(this.#offset);
  }

  /** An empty frame of this size, which can still be moved. */
  showNothing({ width, height }) {
    const svg = `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}"/>`;
    this.show(Object.assign(new Image(), { src: `data:image/svg+xml,${encodeURIComponent(svg)}` }));
  }

  zoom(factor, about = { x: 0, y: 0 }) {
    this.#move(about, about, factor);
    this.#onMoved();
  }

  #move(from, to, factor) {
    const step = new DOMMatrix().translate(to.x, to.y).scale(factor).translate(-from.x, -from.y);
    this.#place(step.multiply(this.#offset));
  }

  #place(offset) {
    this.#offset = offset;
    this.picture.style.transform = offset.toString();
  }

  #pointOf({ clientX, clientY }) {
    const { left, top, width, height } = this.#element.getBoundingClientRect();
    return { x: clientX - left - width / 2, y: clientY - top - height / 2 };
  }

  /** The middle of the first two pointers, and the distance between them. */
  #grip() {
    const [one, other = one] = this.#pointers.values();
    const spread = Math.hypot(one.x - other.x, one.y - other.y) || 1;
    return { x: (one.x + other.x) / 2, y: (one.y + other.y) / 2, spread };
  }

  #press(event) {
    if (event.button !== 0) return;
    this.#element.setPointerCapture(event.pointerId);
    this.#pointers.set(event.pointerId, this.#pointOf(event));
  }

  #drag(event) {
    if (!this.#pointers.has(event.pointerId)) return;
    const before = this.#grip();
    this.#pointers.set(event.pointerId, this.#pointOf(event));
    const after = this.#grip();
    this.#move(before, after, after.spread / before.spread);
  }

  #release(event) {
    if (this.#pointers.delete(event.pointerId)) this.#onMoved();
  }

  #wheel(event) {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode === event.DOM_DELTA_PIXEL ? 1 : 33);
    const point = this.#pointOf(event);
    this.#move(point, point, 2 ** (-pixels / 250));
    clearTimeout(this.#wheelTimer);
    this.#wheelTimer = setTimeout(this.#onMoved, WHEEL_PAUSE_MS);
  }

  #key(event) {
    const [pan, factor] = [KEY_PANS[event.key], KEY_ZOOMS[event.key]];
    if (!(pan || factor) || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    const [x, y] = (pan ?? [0, 0]).map((direction) => direction * KEY_PIXELS);
    this.#move({ x: 0, y: 0 }, { x, y }, factor ?? 1);
    this.#onMoved();
  }
}
