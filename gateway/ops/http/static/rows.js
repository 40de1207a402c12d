// Lists of rows made from templates. Whatever comes from the gateway is set as text, never as markup.

export const find = (selector) => document.querySelector(selector);

/** Leaves an unchanged node alone, so that a selection in it survives. `tone` picks its colour. */
export function put(node, text, tone) {
  const shown = visible(String(text ?? ""));
  if (node.textContent !== shown) node.textContent = shown;
  if (tone !== undefined && node.dataset.tone !== tone) node.dataset.tone = tone;
}

/** A control or direction character in a trader's ID would hide or reorder its neighbours. */
function visible(text) {
  return text.replace(/[\p{Cc}\p{Cf}]/gu, (mark) => `\\u{${mark.codePointAt(0).toString(16)}}`);
}

export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const joined = (...parts) => parts.filter(Boolean).join(" · ");

export class Rows {
  #rows = new Map();

  /** `fill(fields, item, element)` is given the template's `data-f` nodes by name. */
  constructor(list, template, keyOf, fill) {
    Object.assign(this, { list: find(list), template: find(template), keyOf, fill });
  }

  /** A row keeps its element for as long as its key is among the items. */
  show(items) {
    const rows = new Map();
    items.forEach((item, index) => {
      let key = JSON.stringify(this.keyOf(item, index));
      while (rows.has(key)) key += "+";
      rows.set(key, { ...(this.#rows.get(key) ?? this.#make()), item });
    });
    for (const [key, { element }] of this.#rows) if (!rows.has(key)) element.remove();
    let next = this.list.firstElementChild;
    for (const { element, fields, item } of rows.values()) {
      this.fill(fields, item, element);
      if (element === next) next = next.nextElementSibling;
      else this.list.insertBefore(element, next);
    }
    this.#rows = rows;
  }

  each(visit) {
    for (const { element, fields, item } of this.#rows.values()) visit(fields, item, element);
  }

  #make() {
    const element = document.importNode(this.template.content.firstElementChild, true);
    const named = [...element.querySelectorAll("[data-f]")].map((node) => [node.dataset.f, node]);
    return { element, fields: Object.fromEntries(named) };
  }
}
