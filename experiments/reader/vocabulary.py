"""The words of column names, as patterns over lower-case words without accents."""

_REMARKS = r"notes?|comments?|remarks?|bemerkung\w*|kommentar|commentaires?|remarques?|observacion(?:es)?"

YEARS = ("year", "yr", "jahr", "annee", "ano", "anno", "jaar")

# For each role, from the surest to the loosest.
HINTS = {
    "date": (
        "date|datum|fecha|datetime|timestamp|day|period|week|month|ds|t|step|time|tag|jour|data|дата|日期"
        "|日付",
        "[a-z]+ed (?:at|on)",
        "periode|periodo|woche|kw|semaine|semana|monat|mois|mes|wk",
    ),
    "seller": (
        "sellers?|vendors?|merchants?|sold by|verkaufer|verkaeufer|handler|haendler|vendeur|vendedor"
        "|venditore|verkoper|sprzedawca|satıcı|продавец|卖家|商家|出品者|판매자|(?:seller|vendor"
        "|merchant)(?:id|name)|saljare|sælger|selger|myyja|prodejce|elado|vanzator|penjual|продавець|賣家",
        "suppliers?|stores?|shops?|partners?|dealers?|retailers?|machines?|outlets?|lieferant|anbieter"
        "|filiale|fournisseur|magasin|boutique|proveedor|tienda|fornecedor|loja|fornitore|negozio|winkel"
        "|sklep|butikk?|toko|magaza|магазин|店舗|店铺|门店|매장|(?:store|shop|supplier)(?:id|name)",
        "drivers?|couriers?|restaurants?|branch|providers?|taxi|cab|medallion",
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
TRAITS = {
    "label": r"id|no|nr|num|number|code|sku|zip|postcode|index|year|column [0-9]+|transaction|invoice|ref"
    r"|^(?:order|customer|client|buyer|user|product|item)$|\w+nummer|(?:order|customer|product|item)(?:id"
    r"|no)|seq|sequence|sequential|line ?no|^line$|area|tract|location|番号|编号|单号|번호",
    "key": r"(?:id|no|nr|number|code|key|ref|\w+nummer|番号|编号|单号|번호)$",
    "order": r"orders?(?:id|no|number)?|invoice(?:no)?|receipt|transaction|basket|ticket|bestell\w*"
    r"|auftrag\w*|rechnung\w*|beleg\w*|commande|pedido|ordine|заказа?|^name$|^id$",
    "not demand": "stock|inventory|on hand|available|return(?:s|ed)?|refund(?:s|ed)?|cancell?ed|forecast"
    "|to date|ytd|cumulative|running|reorder|minimum|min|max|bestand",
    "not seller": r"sku|rating|score|city|state|country|region|zip|postcode|\w*type|\w*category|\w*status"
    rf"|{_REMARKS}|tier|level|segment|currency|method|gender|address",
    "remark": _REMARKS,
    "grouping": r"products?|items?|sku|asin|articles?|\w*category|region|zone|borough|produkt|artikel\w*"
    "|kategorie|produit|categorie|producto|produto|prodotto|categoria|товар|商品|상품"
    "|produk|tuote|urun",
    "not a party": "customers?|clients?|buyers?|users?|kunde|cliente|payment|colou?r|size|description|weather"
    "|channel|priority|mode|promo(?:tion)?|coupon|holiday|event|reason|paid|variant|^fulfill?ment$|department"
    "|dept|source|device|browser|campaign|shift",
    "tag": "cash|(?:credit|debit|gift)(?: card)?|card|paypal|visa|mastercard|amex|e ?wallet|cod|voucher"
    "|boleto|x{0,3}[sl]|m|small|medium|large|(?:fe)?male|f|web|online|app|mobile|desktop|standard|express"
    "|high|low|ios|android",
    "span": "week|month|quarter|year",
    "calendar": "(?:day of (?:the )?|day ?|iso ?|is ?|calendar |order |fiscal )?(?:week ?day|week ?end"
    "|work ?day|dow|day|week|month|quarter|year|hour|time|season|holiday|wochentag|tag|woche|kw|monat"
    "|quartal|jahr|feiertag|jour|semaine|mois|annee|dia|semana|mes|ano|giorno|mese|anno"
    "|dayofweek)(?: (?:name|no|nr|num|number|of (?:the )?(?:day|month|year)|(?:de )?(?:la )?sema[a-z]+))?",
    "money": r"\w*prices?|revenues?|costs?|tax(?:es)?|vat|discounts?|fees?|profit|margin|commissions?"
    r"|payouts?|fares?|tips?|tolls?|extras?|freight|charges?|surcharge|subtotal|(?<=. )value|value(?= .)|gmv"
    r"|turnover|income|earnings|spend|takings|proceeds|usd|eur|gbp|brl|inr|jpy|cad|aud|chf|dollars?|euros?"
    r"|cents|\w*preis|\w*umsatz|\w*betrag|erlos|provision|prix|montant|precio|importe|preco|prezzo|importo"
    r"|omzet|prijs|цена|выручка|金额|金額|价格|価格|单价|単価|금액|가격|단가|pris|belopp|hinta|cena|harga"
    r"|tutar|fiyat",
    "rate": "rates?|ratio|percent(?:age)?|pct|share|avg|average|mean|rating|score|rank|growth|index",
    "attribute": r"weight|\w*gewicht|poids|peso|(?<!order )(?<!basket )size|length|lenght|width|height"
    r"|distance|miles|km|cm3?|m3|cbm|duration|seconds|secs|minutes|mins|hours|days|age|passengers?|pax"
    r"|guests?|persons?|people|adults?|children|party|head ?count|seats?|photos?|reviews?|views?"
    r"|installments?|temperature|temp|latitude|longitude|lat|lon|lng|lead time|per (?:case|pack|box|carton"
    r"|pallet|customer|unit)|in (?:case|pack|box)|case pack|(?:pack|case) (?:qty|quantity)"
    r"|previous|prior|lifetime",
    "sure units": f"{HINTS['quantity'][0]}|units|demand|allocation|absatz|unidades|unites|einheiten",
    "units or money": "sales?|sold|amount|amt|total|value|net|gross|sum|summe|wert|ventas?|ventes?|vendas?"
    "|valor|сумма|売上|jumlah",
    "other measure": "visits|visitors|sessions|clicks|impressions|customers|traffic|footfall|promo(?:tion)?s?"
    "|open|rain(?:fall)?|humidity|wind|staff|target|budget|plan|actual",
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
