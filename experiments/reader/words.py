"""What a column's name says of it. The patterns are over lower-case words without accents."""

import re
import unicodedata
from functools import cache, lru_cache

_REMARKS = r"notes?|comments?|remarks?|bemerkung\w*|kommentar|commentaires?|remarques?|observacion(?:es)?"

_SUFFIX = "(?:e?n|s)?(?:id|name|naam|nr|nummer)?"  # as in `sellerid` and `Lieferantennummer`
_YEAR = "year|yr|jahr|annee|ano|anno|jaar"

# For each role, from the surest to the loosest.
HINTS = {
    "date": (
        "date|datum|fecha|datetime|timestamp|day|period|week|month|ds|t|step|time|tag|jour|data|дата|日期"
        "|日付",
        "[a-z]+ed (?:at|on)",
        "periode|periodo|woche|kw|semaine|semana|monat|mois|mes|wk",
    ),
    "seller": (
        "(?:seller|vendor|merchant|sold by|verkaufer|verkaeufer|handler|haendler|vendeur|vendedor|venditore"
        "|verkoper|sprzedawc[ay]|satıcı|продав(?:ец|ца|ець)|卖家|商家|出品者|판매자|saljare|sælger|selger|myyja"
        f"|prodejce|elado|vanzator|penjual|賣家){_SUFFIX}",
        "(?:supplier|store|shop|branch|restaurant|partner|dealer|retailer|machine|outlet|lieferant|anbieter|filiale?|fournisseur"
        "|magasin|boutique|proveedor|tienda|fornecedor|loja|fornitore|negozio|winkel|sklep|butikk?|toko|magaza"
        f"|магазина?|поставщика?|店舗|店铺|门店|매장){_SUFFIX}",
    ),
    "quantity": (
        r"[a-z]?qty|quantity(?:ordered|sold)?|(?:order)?quantit(?:y|ies)|quantite|qte|quantita|quantidade"
        r"|qtde?|cantidad|\w*menge|anzahl|stuck(?:zahl)?|aantal|antal|ilosc|adet|количество|кол во|数量|個数"
        r"|수량|qnty|quant|maara|mnozstvi|mennyiseg|cantitate|antall|kuantitas|so luong|кількість|數量",
        "units|demand|sold|allocation|absatz|unidades|unites|einheiten",
        "orders|count|volume|pieces|pcs|items|bestellungen|commandes|pedidos|(?:nb|nombre)(?: d)? articles",
        "sales|jumlah",
    ),
    "name": ("name", "sellers?|vendors?|merchants?|suppliers?|stores?|shops?|id"),
    "share": ("shares?|anteil|quota|cuota", "percent(?:age)?|pct|fraction|weights?|target|ratio|parts?"),
    "holding": ("holding|hold", "storage|carrying|^h$"),
    "backorder": ("back ?orders?|backlog", "shortage|stockout|^b$"),
    "fulfillment": ("fulfill?ment", "shipping|^f$"),
    "capacity": ("capacity",),
    "lead_time_fbm": ("lead ?time fbm|fbm lead ?time",),
    "lead_time_fbp": ("lead ?time fbp|fbp lead ?time",),
}
# What else a name can say of a column. A "tag" is a cell that describes an order, as a way to pay does.
# The words of "identity" and "of demand" leave a role's meaning as it is, unlike "agent" after "sales".
# In a "compound", such as "business units", a word for units may have another sense.
TRAITS = {
    "label": r"id|code|sku|zip|postcode|index|year|ref|\w+nummer|(?:order|customer|product|item)(?:id|no)|seq"
    "|^(?:order|customer|client|buyer|user|product|item|transaction|invoice|line)$|sequence|sequential"
    "|line ?no|area|tract|location|(?:no|nr|num|number|key)$|^(?:no|nr)(?! of)|番号|编号|单号|번호",
    "key": r"(?:id|no|nr|number|code|key|ref|\w+nummer|\w+nr|(?:order|seller|vendor|merchant|store|shop)id"
    "|番号|编号|单号|번호|コード)$"
    "|^(?:id|code|codigo|codice|numero|код|номер|nr|n(?= [a-z]+[^s]$)|no(?! of))",
    "identity": "id|no|nr|n|num|nbr|number|nummer|numero|code|codigo|codice|key|ref|reference|idx|index|uid"
    "|uuid|pk|fk|sk|name|nom|nombre|nome|naam|nama|nazwa|adı|display|account|acct|hash|license|identifier|assigned"
    "|fulfilling|^order|de|del|des|do|da|du|код|номер|имя|название|名称|名|コード|番号|编号|号|번호|명",
    "of demand": "(?:order|item|unit|product|line|sale|trip|ride|booking|transaction)s?|delivery|total|daily"
    "|weekly|monthly|day|week|month|per|a|of|no|num|number|n|nb|net|new|all|the|ordered|de",
    "order": "(?:order|invoice|receipt|transaction|basket|ticket|bestell(?:ung)?|auftrag|rechnung|beleg|bon"
    f"|commande|pedido|ordine|zamowieni[ae]|siparis|заказа?|订单|注文|주문){_SUFFIX}|(?:order|invoice)(?:no|number)",
    "not demand": "stock|inventory|on hand|available|return(?:s|ed)?|refund(?:s|ed)?|cancell?ed|forecast"
    "|to date|ytd|cumulative|running|reorder|minimum|min|max|bestand|plan(?:ned)?|budget|target",
    "not seller": r"sku|rating|score|city|state|country|region|zip|postcode|\w*type|\w*category|\w*status"
    rf"|{_REMARKS}|tier|class|band|level|segment|currency|method|gender|address",
    "remark": _REMARKS,
    "grouping": r"product (?:line|group|family|type)|products?|items?|sku|asin|articles?|\w*category|region"
    r"|zone|borough|produkt|artikel\w*|kategorie|produit|categorie|producto|produto|prodotto|categoria"
    "|товар|商品|상품|produk|tuote|urun",
    "not a party": "customers?|clients?|buyers?|users?|kunde|cliente|payment|colou?r|size|description|weather"
    "|channel|priority|mode|promo(?:tion)?|coupon|holiday|event|reason|paid|variant|^fulfill?ment$|department"
    "|dept|source|device|browser|campaign|shift",
    "tag": "cash|(?:credit|debit|gift)(?: card)?|card|paypal|visa|mastercard|amex|e ?wallet|cod|voucher"
    "|boleto|x{0,3}[sl]|m|small|medium|large|(?:fe)?male|f|web|online|app|mobile|desktop|standard|express"
    "|high|low|ios|android",
    "span": "week|month|quarter|year",
    "year": _YEAR,
    "month": "month|monat|mois|mes|mese|maand",
    "day": "day|tag|jour|dia|giorno|dag",
    "week": "week|wk|woche|kw|semaine|semana|settimana",
    "round": f"(?:fiscal )?(?:{_YEAR}|fy|season|episode|cycle)",
    "may sell": "drivers?|couriers?|providers?|taxi|cab|medallion|agent|rep|warehouse|depot|site|location"
    "|company",
    "index": f"column 1|quarter|{_YEAR}",
    "counter": "period|step|^t$",
    "per period": r"(?<!^day )(?:per|pro|par|por|al|a) (?:day|week|month|year|hour|tag|woche|monat|jour"
    r"|semaine|mois|dia|semana|mes|giorno|mese)|(?:avg|average|mean) .*(?:dai|week|month)ly"
    r"|\w+ly (?:avg|average|mean)",
    "calendar": "(?:day of (?:the )?|day ?|iso ?|is ?|calendar |order |fiscal )?(?:week ?day|week ?end"
    "|work ?day|dow|day|week|month|quarter|year|hour|time|season|holiday|wochentag|tag|woche|kw|monat"
    "|quartal|jahr|feiertag|jour|semaine|mois|annee|dia|semana|mes|ano|giorno|mese|anno"
    "|dayofweek)(?: (?:name|no|nr|num|number|of (?:the )?(?:day|month|year)|(?:de )?(?:la )?sema[a-z]+))?",
    "money": r"\w*prices?|revenues?|costs?|tax(?:es)?|vat|discounts?|fees?|profit|margin|commissions?"
    r"|payouts?|fares?|tips?|tolls?|extras?|freight|charges?|surcharge|subtotal|(?<=. )value|value(?= .)|gmv"
    r"|turnover|income|earnings|spend|takings|proceeds|usd|eur|gbp|brl|inr|jpy|cad|aud|chf|dollars?|euros?"
    r"|cents|\w*preis|\w*umsatz|\w*betrag|erlos|provision|prix|montant|precio|importe|preco|prezzo|importo"
    r"|omzet|prijs|цена|выручка|金额|金額|价格|価格|单价|単価|금액|가격|단가|pris|belopp|hinta|cena|harga"
    r"|tutar|fiyat|(?:net|gross) sales",
    "rate": "rates?|ratio|percent(?:age)?|pct|share|avg|average|mean|rating|score|rank|growth|index",
    "attribute": r"weight|\w*gewicht|poids|peso|(?<!order )(?<!basket )size|length|lenght|width|height"
    r"|distance|miles|km|cm3?|ml|oz|m3|cbm|duration|seconds|secs|minutes|mins|hours|days|age|passengers?|pax"
    r"|guests?|persons?|people|adults?|children|party|head ?count|seats?|photos?|reviews?|views?"
    r"|installments?|temperature|temp|latitude|longitude|lat|lon|lng|lead time|per (?:case|pack|box|carton"
    r"|pallet|customer|unit)|in (?:case|pack|box)|case pack|(?:pack|case) (?:qty|quantity)"
    r"|previous|prior|lifetime",
    "sure units": f"{HINTS['quantity'][0]}|units|demand|allocation|absatz|unidades|unites|einheiten",
    "compound": r"\w+(?<!ed) units|uni(?:dade|te?)s (?:of|de)|(?:demand|allocation) \w+(?<!ed)",
    "units or money": "sales?|sold|amount|amt|total|value|net|gross|sum|summe|wert|ventas?|ventes?|vendas?"
    "|valor|сумма|売上|jumlah",
    "other measure": "visits|visitors|sessions|clicks|impressions|customers|traffic|footfall|promo(?:tion)?s?"
    "|open|rain(?:fall)?|humidity|wind|staff|actual",
    "order date": r"order(?:ed|date)?|purchased?|placed|created?|creation|sales?|sold|booking|booked"
    r"|checkout|trans(?:action)?|pick ?up|start|request(?:ed)?|bestell\w*|auftrag\w*|kauf\w*|commande|achat"
    r"|pedido|compra|venta|ordine|bestel\w*|заказа|注文日|下单|주문",
    "other date": r"ship\w*|deliver\w*|dispatch\w*|fulfill?\w*|due|paid|payment|approv\w*|updated?|modified"
    r"|cancel\w*|refund\w*|return\w*|drop ?off|end|closed?|completed?|arriv\w*|received|settle\w*|estimated"
    r"|expected|promised?|required|expir\w*|export\w*|birth\w*|dob|sign ?up|regist\w*|joined|since|first"
    r"|last|customer|account|versand\w*|liefer\w*|livraison|expedition|envio|entrega|spedizione|consegna"
    r"|verzend\w*|доставки|отгрузки|発送日|发货\w*",
    "status": r"\w*status|\w*state|statut|etat|estado|estatus|stato|situacao|durum\w*|статус|\w*状态|\w*状態"
    "|ステータス|상태|outcome",
    "sale flag": "(?:is |was |order )?(?:completed?|delivered|shipped|fulfilled|paid|valid|success(?:ful)?"
    "|accepted|confirmed)",
    "type": r"\w*type|\w*typ|tipo|kind|art|\w+sart|vorgang|event|action|тип|类型",
}
NOT_UNITS = ("money", "rate", "attribute", "not demand")
MEASURES = (*NOT_UNITS, "quantity", "units or money", "other measure")

_UNSPACED = "[\u3040-\u30ff\u4e00-\u9fff\uac00-\ud7af]"  # Japanese, Chinese and Korean
_EDGE = rf"(?:\b|(?={_UNSPACED})|(?<={_UNSPACED}))"


@cache
def tiers(trait: str) -> list[re.Pattern[str]]:
    """The patterns of a role, from the surest to the loosest, or the one pattern of a trait."""
    return [re.compile(f"{_EDGE}(?:{pattern}){_EDGE}") for pattern in HINTS.get(trait) or [TRAITS[trait]]]


def unaccented(text: str) -> str:
    return unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text)))


@lru_cache(maxsize=20_000)
def words(text: str) -> str:
    """Lower-case words without accents: `OrderDate` and `ORDER_DATE` are alike."""
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", unaccented(text))
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def name_key(name: str) -> str:
    """What is left of a name when case, spaces and punctuation do not count."""
    return words(name).replace(" ", "") or name.strip()


def suggests(name: str, *traits: str) -> bool:
    """Whether some word or sign in the name hints at one of those roles or traits."""
    spelled = re.sub("[$€£¥₹₩₽]", " price ", name).replace("%", " percent ").replace("/", " per ")
    return any(pattern.search(words(spelled)) for trait in traits for pattern in tiers(trait))


def is_just(name: str, *traits: str) -> bool:
    """Whether the name is such a hint and nothing else, as "Price" is and "Price Chopper" is not."""
    return any(pattern.fullmatch(words(name)) for trait in traits for pattern in tiers(trait))


def only_says(name: str, role: str, filler: str) -> bool:
    """Whether the name hints at the role, and all its other words are of `filler`."""
    rest = words(name)
    for pattern in tiers(role) + tiers(filler):
        rest = pattern.sub("", rest)
    return suggests(name, role) and not rest.strip()


def known_roles(names: list[str]) -> set[str]:
    return {role for name in names for role in HINTS if suggests(name[:100], role)}
