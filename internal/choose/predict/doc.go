// Package predict ranks the pages that a client may open next, and learns from the one that it does open. It does no
// I/O, and callers pass in the time.
//
// All predictors feed one ranking. Each candidate gets a score, a weighted sum of evidence, and the softmax of the
// scores is its probability. Counts of past clicks enter as the logarithm of the factor by which they change a
// Dirichlet estimate, so that weights of one give prediction by partial matching (PPM) with interpolation. Each click
// moves the weights, much at first and then less, so the ranking learns what each kind of evidence is worth on this
// network. The first, the second and the later pages of a visit have weights of their own. With no history and no markup
// to go by, the result is page order.
//
// # Counts
//
// Only pages are learned, since their resources follow them. One click may be chance, so it counts for little except in a
// client's own profile. Counts age as new clicks arrive, by 1% for each, or by 5% in a client's profile. A new client
// starts from the profile of its group.
//
// A page with no link to it is offered to others only after three clients have opened it, where an IPv6 /64 counts as
// one. It is never offered if it was ever personal or behind a forbidden link. Where no link of a page is known, the site's
// most opened pages fill the slots that its successors leave, under that same rule.
//
// # Before any clicks
//
// A link's role comes from the elements around it, their usual class words, its text and its URL. Its position counts
// within these tiers, and a link that stands in several takes the best:
//
//  1. The next page, by rel=next or a pager's word, arrow or number; links in running text; headlines.
//  2. Ordinary links, and those that are both in the text and in a menu.
//  3. Headlines in a sidebar.
//  4. Navigation: headers, menus, breadcrumbs, page numbers, and links that are on every page of the site.
//  5. The home page; authors, tags and permalinks; the footer.
//
// The last two tiers take no slot, even a spare one, until their page has been clicked on and its probability reaches 2%.
// A home page keeps its menus, and a page with nothing better keeps its best tier.
//
// A link is on every page if it is on all of the last three to seven different pages that were opened on its host, or on
// seven of the last eight. It keeps its own role while it is clicked as often as its position predicts. Those pages' links
// are kept in memory only, for as many hosts as fit in 16 MiB.
//
// With a search depth above one, a page further ahead competes with the product of the probabilities on its path, and a
// parent is queued before its child.
package predict
